"""What to ask of the gate, and when. A fault here can cost service, but it cannot break a limit."""
