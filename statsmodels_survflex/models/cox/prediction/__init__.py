"""The numerical work behind the predictions and averages of a Cox fit. Private."""
