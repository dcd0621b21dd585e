"""What a motion or a ground shows: contacts, the floor, cycles, flight, implied travel and actions."""
