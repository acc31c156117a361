#include "show.h"

#include "../inventory/short_names.h"
#include "../text/table.h"
#include "reachd/base/units.h"

#include <inttypes.h>

struct row {
    const char *role, *name;
    enum style style;
    const char *what; /* in place of a model */
    const struct sketch *sketch;
    const struct survey *survey;
};

static void add_content(struct table *table, const char *type, const struct content *content)
{
    table_add(table, STYLE_PLAIN, "%s", content->type[0] ? content->type : type);
    table_add(table, STYLE_PLAIN, "%s", content->label);
}

static void add_partitions(struct table *table, const struct survey *survey)
{
    for (size_t i = 0; i < survey->partition_count; i++) {
        const struct surveyed_partition *each = &survey->partitions[i];
        bool is_last = i + 1 == survey->partition_count;

        table_add(table, STYLE_PLAIN, "%s", "");
        table_add(table, STYLE_PLAIN, "%s%d",
                  is_last ? terminal_glyph("└─", "`-") : terminal_glyph("├─", "|-"), each->number);
        table_add(table, STYLE_PLAIN, "%s", size_text(each->size).text);
        table_add(table, STYLE_PLAIN, "%s", "");
        add_content(table, each->is_extended ? "extended" : "", &each->content);
        table_add(table, STYLE_PLAIN, "%s", each->name);
        table_add(table, STYLE_PLAIN, "%s", "");
    }
}

static void add_end(struct table *table, const struct row *row)
{
    const struct sketch *sketch = row->sketch;
    bool has_size = sketch->size && sketch->size != SKETCH_ROOM;

    table_add(table, row->style, "%s", row->role);
    table_add(table, STYLE_BOLD, "%s", short_name(row->name));
    table_add(table, STYLE_PLAIN, "%s", has_size ? size_text(sketch->size).text : "");
    table_add(table, STYLE_PLAIN, "%.0" PRIu32, sketch->block_size);
    add_content(table, sketch->readable ? row->survey->table : "(not shown)",
                &row->survey->content);
    table_add(table, STYLE_PLAIN, "%s", "");
    table_add(table, STYLE_PLAIN, "%s", sketch->kind == DISK_IMAGE ? row->what : sketch->model);
    add_partitions(table, row->survey);
}

void show_ends(const struct clone_plan *plan)
{
    const struct source *source = &plan->source;
    struct table *table = table_new((const char *[]){"", "~NAME", ">SIZE", ">BLOCK", "CONTENT",
                                                     "LABEL", "PARTLABEL", "MODEL", NULL});

    add_end(table, &(struct row){"read", source->name, STYLE_GOOD, source->layers, &source->sketch,
                                 &source->survey});
    for (size_t i = 0; i < plan->target_count; i++) {
        const struct target *target = &plan->targets[i];
        bool is_new = target->kind != TARGET_DISK && !target->exists;

        add_end(table, &(struct row){is_new ? "create" : "overwrite", target->name,
                                     is_new ? STYLE_NOTE : STYLE_WARNING,
                                     target->kind == TARGET_QCOW2 ? "qcow2" : "raw",
                                     &target->sketch, &target->survey});
    }
    table_print(table, 0);
}
