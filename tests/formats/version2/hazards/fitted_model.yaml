name: Format version 1 (simulated)
death: 1
capture: 1
