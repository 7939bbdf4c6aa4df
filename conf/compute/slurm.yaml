# All jobs as Slurm job arrays. `home` must lie on a file system that the nodes share.
defaults: [local, _self_]
name: slurm
cluster: slurm
partition: null
cpu_partition: null
minutes: 60
memory_gb: 4
gpus: 0
fits_per_task: 4
max_tasks: 100
retries: 2
sbatch: null
