"""What operators read and change: the view, the operations, the trace and the reports."""
