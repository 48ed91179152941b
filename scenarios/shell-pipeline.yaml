# Plain shell commands that run anywhere and write no files: a job array, and a job that waits for all of it.
jobs:
  - {id: prepare, time: 0.5s, run: sleep 0.5}
  - id: checksum
    each: [100, 200, 300]
    time: 1s
    run: head -c {item}000000 /dev/zero | cksum
    after: [prepare]
  - {id: slow-download, time: 2s, run: [sleep, 2], timeout: 1m, retries: 1}
  - id: summary
    time: 0.1s
    env: {GREETING: all done}
    run: echo "$GREETING"
    after: [checksum, slow-download]
