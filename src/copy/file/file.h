/* A regular file as an end. */
#pragma once

#include "../end_ops.h"

extern const struct end_ops file_ops;
