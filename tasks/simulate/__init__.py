"""Simulated participant-days with known truth, for the demo, tests and benchmarks."""

from breathtalk.tasks.simulate.day import SPOILING, SimulatedDay, simulate_day, simulated_signals
from breathtalk.tasks.simulate.demo import demo_plan
from breathtalk.tasks.simulate.plan import DayPlan, Event

__all__ = ["SPOILING", "DayPlan", "Event", "SimulatedDay", "demo_plan", "simulate_day", "simulated_signals"]
