"""What the commands share: how options are declared, the common ones, results, and parts of views."""
