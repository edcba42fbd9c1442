"""The formats that later releases must still open: the model file and the snapshot."""
