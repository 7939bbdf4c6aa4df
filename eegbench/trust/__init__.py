"""What a file from someone else may make eegbench import and build. docs/sharing.md gives the rules."""
