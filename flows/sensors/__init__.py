"""What each stage does for the belt, the accelerometer and the throat microphone."""
