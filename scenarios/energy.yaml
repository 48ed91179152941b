# Finish soonest within an energy budget. The plan slows the jobs that have slack, and hurries the critical path.
host:
  cores: 4
  speeds: [0.5, 0.75, 1, 1.25]
  power: {alpha: 3, core: 12W, idle: 8W}
objective: makespan
energy_budget: 5.5kJ
jobs:
  - {id: mesh, time: 20s}
  - {id: solve, time: 70s, cores: 2, bus: 40%, after: [mesh]}
  - {id: render, time: 60s, max_cores: 4, bus: 10%, after: [solve]}
  - {id: archive, time: 25s, bus: 80%, each: [logs, results]}
  - {id: statistics, time: 30s, bus: 20%, each: 1..3}
