/* How the result of a comparison is shown. */
#pragma once

#include "../core/ctl.h"

/* The closing lines of a comparison that is done. */
void comparison_show_result(json_object *job);
/* Fields for what has been found so far. */
void comparison_show_findings(json_object *job);
