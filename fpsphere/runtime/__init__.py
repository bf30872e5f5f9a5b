"""How a job is carried out: ranks, worker processes, progress and stops."""
