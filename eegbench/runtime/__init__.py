"""Where jobs run: this process, workers, or Slurm."""
