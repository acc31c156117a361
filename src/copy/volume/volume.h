/* A device-mapper device as an end; see reachd/copy/volume.h. */
#pragma once

#include "../end_ops.h"

extern const struct end_ops volume_ops;
