"""What happens around allocations in a running trial: mishaps, targets, reports and the archive."""
