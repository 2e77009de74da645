paths: [R -> A -> B -> C]
name: Format version 1 (simulated)
timing: {travel: site + flow}