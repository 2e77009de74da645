# Simulated data: 3,000 stream fish over six years. simulate.py holds the values behind them.
name: Resident fish in a small stream (simulated)

# The log of each daily hazard. temp and flow are departures from the usual for the date.
death: season + temp * flow + (1 | occasion)
emigration: s(day_of_year, bs="cc", period=365, k=8)
# The logit of capture, on each occasion.
capture: flow + (1 | occasion)

seasons: {spring: 68, summer: 141, autumn: 248, winter: 336}
antennas: 2016-01-01 to 2020-12-31
windows:
  winter of 2018: 2018-12-02 to 2019-03-08
  year 2019: 2019-01-01 to 2019-12-31
