/* How a wwid begins, as sysfs spells it. */
#pragma once

#include <stdbool.h>
#include <string.h>
#include <strings.h>

/* Linux makes such a wwid up for a namespace whose IDs are missing or distrusted. */
static inline bool wwid_is_invented(const char *text)
{
    return strncasecmp(text, "nvme.", strlen("nvme.")) == 0;
}

/* Goes by the prefix alone, in any letter case. */
static inline bool text_is_wwid(const char *text)
{
    return strncasecmp(text, "uuid.", strlen("uuid.")) == 0 ||
           strncasecmp(text, "eui.", strlen("eui.")) == 0 || wwid_is_invented(text);
}
