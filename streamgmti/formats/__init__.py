"""Reading and writing files: recordings, navigation, maps and outputs."""
