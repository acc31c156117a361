/* Shows the ends of a clone, much as lsblk would. */
#pragma once

#include "plan.h"

void show_ends(const struct clone_plan *plan);
