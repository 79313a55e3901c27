#!/bin/bash
# Run a scenario to its end, over as many time limits as it takes:
#
#     sbatch docker/run.slurm SCENARIO FOLDER [further options of fem-epi run]
#
# Five minutes before the limit the run writes a checkpoint, and the job puts itself back in the queue.
# LAUNCHER starts the ranks. It must belong to the MPI that DOLFINx was built with.
#
#SBATCH --job-name=fem-epi
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

scenario=${1:?give a scenario and a folder}
folder=${2:?give a folder for the results}
shift 2
read -ra launcher <<<"${LAUNCHER:-mpiexec -n ${SLURM_NTASKS:-1}}"
out_of_time=false

# In the background, as the shell takes no signal while it waits for a command in the foreground.
"${launcher[@]}" fem-epi run "$scenario" -o "$folder" --resume "$@" &
job=$!
trap 'out_of_time=true; kill -USR1 "$job"' USR1
# Slurm sends this to the ranks too, on scancel or preemption. Stay until they have their checkpoint.
trap : TERM

# A signal cuts `wait` short, so ask again for the status once the run has ended.
while kill -0 "$job" 2>/dev/null; do
    wait "$job"
done
wait "$job"
status=$?

# 3 is a stop with a checkpoint. Before the first step or after the last, the signal itself ends the run,
# which launchers report as its number or as 128 more.
if ((status == 3 || status % 128 == $(kill -l USR1))) && $out_of_time; then
    if ((${SLURM_RESTART_COUNT:-0} < ${MOST_RESTARTS:-20})); then
        exec scontrol requeue "$SLURM_JOB_ID"
    fi
    echo "Not queued again after $SLURM_RESTART_COUNT restarts. Submit the same command to go on." >&2
fi
exit "$status"
