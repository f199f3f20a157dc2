"""From one close to the next: actions, rebalances, divisors and corrections."""
