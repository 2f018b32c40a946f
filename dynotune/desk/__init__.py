"""Work that needs no bench: importing logs, fitting models, predicting a calibration and replaying a run."""
