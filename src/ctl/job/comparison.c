#include "comparison.h"

#include "../text/table.h"
#include "job_view.h"
#include "reachd/base/units.h"

#include <inttypes.h>

void comparison_show_findings(json_object *job)
{
    uint64_t bytes = get_number(job, "bytes_different"), ranges = get_number(job, "ranges_listed");

    if (!bytes) {
        print_field("different", STYLE_PLAIN, "nothing");
        return;
    }
    print_field("different", STYLE_WARNING,
                "%" PRIu64 " byte%s, the first at offset %" PRIu64 " of %s", bytes,
                bytes == 1 ? "" : "s", get_number(job, "first_difference"),
                name_of(get_item(job, "destinations", 0)));
    if (get_child(job, "report"))
        print_field("listed", STYLE_PLAIN, "%" PRIu64 " range%s in %s", ranges,
                    ranges == 1 ? "" : "s", get_text(job, "report"));
}

void comparison_show_result(json_object *job)
{
    bool equal = get_flag(job, "equal");

    print_styled(stdout, STYLE_BOLD, "Job %" PRIu64 " ", get_number(job, "id"));
    printf("compared %s in %s: ", size_text(get_number(job, "bytes_total")).text,
           duration_text(get_real(job, "elapsed")).text);
    print_styled(stdout, equal ? STYLE_GOOD : STYLE_WARNING,
                 equal ? "they are equal" : "they differ");
    putchar('\n');
    if (!equal)
        comparison_show_findings(job);
}
