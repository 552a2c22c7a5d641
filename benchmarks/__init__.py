"""Speed and calibration studies; see docs/performance.md and docs/accuracy.md."""
