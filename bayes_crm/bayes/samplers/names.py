"""The values of `sampler=`. The command reads them for --help, so nothing is imported here."""

SAMPLERS = ("auto", "nuts", "gibbs", "independence", "smc", "slice")
