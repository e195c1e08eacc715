"""Posture and sleep from a chest accelerometer: `body_minutes`, then `posture`, then `detection`.

What is found is time lying still. It has not been validated against a sleep laboratory.
"""
