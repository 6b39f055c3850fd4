"""The quartic potential of the paper: its matching, and infinite volume. Start at `second_order`."""
