"""One solve: the schedule of its engines, their counted work, the incumbent and the bound.

schedule     which engines each method runs, and when
turns        how engines that run side by side share the threads
seat         one such engine's thread, which pauses between its turns
work         what each kind of work costs
run          what an engine is given: the model and the five parts below
incumbent    the best plan, with planner and repair, which make and check plans
bound        the best lower bound, with lagrangian, which proves one from prices
limits       the work limit, the time limit and signals
progress     the table of progress and the log, which checkpoints saves
"""
