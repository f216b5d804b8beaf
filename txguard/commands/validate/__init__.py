"""Write a test lab's validation pack, and judge meter logs."""
