"""Units of angle, length, time and memory. It imports nothing, so the command line can use it without delay."""

FULL_TURN_DEG = 360
HALF_TURN_DEG = 180
QUARTER_TURN_DEG = 90

METRES_PER_KM = 1000
METRES_PER_FOOT = 0.3048
MS_PER_S = 1000
SECONDS_PER_MINUTE = 60
SECONDS_PER_HOUR = 3600

KIB = 1 << 10
MIB = 1 << 20
