/* Starts waiting jobs when their lanes have room, and gives running jobs their turns. */
#pragma once

#include "context.h"

void dispatch_init(struct jobs *jobs);
void dispatch_finish(struct jobs *jobs);
/* Running jobs are planned again at once, and waiting ones within a second. */
void dispatch_follow_topology(struct jobs *jobs);
