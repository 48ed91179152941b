# Built-in MKL jobs for this machine. Three kinds stream through memory, and the QR factorisations mostly compute.
# File order starts the streams together. Times and bus demands come from `simsched profile`.
jobs:
  - {id: copy, kernel: copy, size: 20M, repeat: 40, each: 1..2}
  - {id: axpy, kernel: axpy, size: 20M, repeat: 50, each: 1..2}
  - {id: asum, kernel: asum, size: 40M, repeat: 30, after: [copy]}
  - {id: qr-small, kernel: qr, size: 1200, repeat: 10, each: 1..2}
  - {id: qr-large, kernel: qr, size: 2000, repeat: 8}
