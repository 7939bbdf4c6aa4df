name: trialwise
