"""The rivals of `rddp`. They share its model, margins, schedule and switching, and differ in their horizon."""
