/* What looks share with the rest of the folder. Their interface is in reachd/jobs/look.h. */
#pragma once

#include "context.h"

/* Stands for the other end when the policy is asked whether a caller may see or choose bytes. */
static const struct end any_file = {.kind = END_FILE, .name = "a file", .format.block_size = 1};

/* Once no look is under way. */
void lookers_free(struct jobs *jobs);
