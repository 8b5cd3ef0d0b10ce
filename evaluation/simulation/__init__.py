"""The simulated market, and faults to plant in it or in real ticks."""
