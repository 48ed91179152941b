# Two memory buses of four cores each. File order runs all the streams at once, and they slow each other.
host:
  cores: 8
  buses: 2
  power: {core: 9W, idle: 25W}
jobs:
  - {id: load, time: 6s, bus: 30%}
  - {id: stream, each: 1..8, time: 14s, bus: 70%}
  - {id: stencil, each: 1..4, time: 18s, cores: 2, bus: 45%, after: [load]}
  - {id: factor, each: 1..6, time: 32s, bus: 4%}
  - {id: merge, time: 16s, max_cores: 8, bus: 10%, after: [stencil, stream]}
