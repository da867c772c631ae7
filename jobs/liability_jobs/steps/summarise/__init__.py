"""Step 6: what the solving tasks booked becomes risk measures and totals."""
