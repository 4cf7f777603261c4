"""The faults that can be injected into a simulated bench. Importing this is cheap."""

FAULTS = {
    "reversed-cell": "the cell is in its holder the wrong way round",
    "missing-cell": "the holder is empty",
    "shorted-cell": "the cell's terminals are shorted",
    "overheating-cell": "the cell heats itself fast",
    "loose-sense-lead": "the voltage input floats",
    "reversed-shunt": "the shunt's leads are swapped",
    "open-temperature-sensor": "a lead of the temperature sensor has come off",
    "frozen-reading": "the DAQ repeats one voltage",
    "nan-reading": "the DAQ returns NaN",
    "daq-overrun": "the DAQ's buffer overruns once",
    "daq-unplugged": "the analog input stops with an error",
    "blown-fuse": "no current can reach the cell",
    "welded-charge-relay": "the charge relay is stuck closed",
    "welded-discharge-relay": "the discharge relay is stuck closed",
    "runaway-load": "the load draws 15 A whatever it is set to",
    "overrange-load": "the load reads 9.9E+37",
    "late-supply": "one reply of the supply comes after the timeout",
    "late-load": "one reply of the load comes after the timeout",
    "dead-supply": "the supply neither listens nor answers",
    "dead-load": "the load neither listens nor answers",
}
