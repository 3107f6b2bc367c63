"""What every method shares: screening, allocating, the ledger, the gate, replay and exports."""
