"""A lab's validation pack: what each case should show, and what a meter did show."""
