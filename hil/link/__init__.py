"""How bytes reach a board: ports, wires, the clock and the transcript."""
