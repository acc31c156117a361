/* From libyaml's events to a tree. Its own loader bounds neither depth nor aliases. */
#include "reachd/base/config.h"

#include "reachd/base/textfile.h"
#include "reachd/base/units.h"

#include <assert.h>
#include <ctype.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <yaml.h>

#define STANDARD_TAGS "tag:yaml.org,2002:"
#define TEXT_BYTES_PER_NODE 64

struct owned_node {
    struct config_node node;
    char *text;
    char *anchor;
    size_t weight; /* its nodes, with aliases expanded */
    size_t height; /* the lists and maps on its longest branch */
    bool is_merge_key;
    bool is_alias;
    struct owned_node *older;
};

struct config {
    char *file;
    const struct config_node *root;
    struct owned_node *newest;
};

/* A list or map whose end has not been read. */
struct frame {
    struct owned_node *parent;
    size_t room;
    const struct owned_node *key; /* read, and waiting for its value */
    void *keys;                   /* a search tree */
    const struct config_node *merged;
    size_t weight_before;
};

struct builder {
    struct config *config;
    const char *text;
    struct error *error;
    void *anchors; /* a search tree */
    size_t weight, depth;
    struct frame frames[CONFIG_MAX_DEPTH];
};

static int anchor_compare(const void *a, const void *b)
{
    return strcmp(((const struct owned_node *)a)->anchor, ((const struct owned_node *)b)->anchor);
}

static int key_compare(const void *a, const void *b)
{
    return word_compare(((const struct config_node *)a)->text,
                        ((const struct config_node *)b)->text);
}

static void keep(void *borrowed)
{
    (void)borrowed;
}

static struct config_node place_of(const struct builder *builder, yaml_mark_t mark)
{
    return (struct config_node){.file = builder->config->file,
                                .line = (uint32_t)mark.line + 1,
                                .column = (uint32_t)mark.column + 1,
                                .text = ""};
}

static struct owned_node *node_new(struct builder *builder, yaml_mark_t mark,
                                   const yaml_char_t *anchor)
{
    struct owned_node *owned = xcalloc(1, sizeof(*owned));

    owned->node = place_of(builder, mark);
    owned->anchor = anchor ? xstrdup((const char *)anchor) : NULL;
    owned->older = builder->config->newest;
    builder->config->newest = owned;
    return owned;
}

static int weight_add(struct builder *builder, const struct config_node *place, size_t weight)
{
    builder->weight += weight;
    if (builder->weight > CONFIG_MAX_NODES)
        return config_fail(place, builder->error,
                           "more than the limit of %d values, with aliases expanded",
                           CONFIG_MAX_NODES);
    return 0;
}

static int depth_check(struct builder *builder, const struct config_node *place, size_t height)
{
    if (builder->depth + height > CONFIG_MAX_DEPTH)
        return config_fail(place, builder->error, "nested deeper than the limit of %d levels",
                           CONFIG_MAX_DEPTH);
    return 0;
}

static int tag_check(struct builder *builder, const struct config_node *place,
                     const yaml_char_t *tag)
{
    if (tag && strncmp((const char *)tag, STANDARD_TAGS, strlen(STANDARD_TAGS)) != 0)
        return config_fail(place, builder->error,
                           "unknown tag \"%.64s\"; quote a value that begins with \"!\"", tag);
    return 0;
}

static void frame_append(struct frame *frame, const struct config_node *key,
                         const struct config_node *value)
{
    struct config_node *node = &frame->parent->node;

    if (node->count == frame->room) {
        frame->room = frame->room * 2 + 4;
        node->items = xreallocarray(node->items, frame->room, sizeof(void *));
        if (key)
            node->keys = xreallocarray(node->keys, frame->room, sizeof(void *));
    }
    if (key)
        node->keys[node->count] = key;
    node->items[node->count++] = value;
}

/* Returns the map's equal key, which is `key` itself if it is new. */
static const struct config_node *frame_enter_key(struct frame *frame, const struct config_node *key)
{
    const struct config_node **entry = tsearch(key, &frame->keys, key_compare);

    assert(entry);
    return *entry;
}

static int frame_take_key(struct frame *frame, const struct owned_node *key, struct error *error)
{
    if (key->node.kind != CONFIG_SCALAR)
        return config_fail(&key->node, error, "a key must be a word");

    const struct config_node *first = frame_enter_key(frame, &key->node);
    if (first != &key->node)
        return config_fail(&key->node, error, "duplicate key \"%.64s\"; the first is on line %u",
                           key->node.text, first->line);
    frame->key = key;
    return 0;
}

/* The map's own keys win, and then the earliest of the merged maps. */
static int frame_merge(struct frame *frame, struct error *error)
{
    for (size_t i = 0; i < config_length(frame->merged); i++) {
        const struct config_node *map = config_item(frame->merged, i);

        if (map->kind != CONFIG_MAP)
            return config_fail(map, error, "\"<<\" merges a map or a list of maps");
        for (size_t k = 0; k < map->count; k++) {
            if (tfind(map->keys[k], &frame->keys, key_compare))
                continue;
            frame_enter_key(frame, map->keys[k]);
            frame_append(frame, map->keys[k], map->items[k]);
        }
    }
    return 0;
}

/* Hands a finished node to its parent. Only now can an alias name it, so there are no cycles. */
static int node_attach(struct builder *builder, struct owned_node *owned)
{
    if (owned->anchor) {
        struct owned_node **entry = tsearch(owned, &builder->anchors, anchor_compare);

        assert(entry);
        *entry = owned;
    }
    if (builder->depth == 0) {
        const struct config_node **root = &builder->config->root;

        if (owned->node.kind != CONFIG_EMPTY && (*root)->kind != CONFIG_EMPTY)
            return config_fail(&owned->node, builder->error,
                               "a second YAML document; remove the \"---\" above it");
        *root = (*root)->kind == CONFIG_EMPTY ? &owned->node : *root;
        return 0;
    }

    struct frame *frame = &builder->frames[builder->depth - 1];
    frame->parent->height = MAX(frame->parent->height, owned->height + 1);
    if (frame->parent->node.kind == CONFIG_MAP && !frame->key)
        return frame_take_key(frame, owned, builder->error);
    if (frame->key && frame->key->is_merge_key)
        frame->merged = &owned->node;
    else
        frame_append(frame, frame->key ? &frame->key->node : NULL, &owned->node);
    frame->key = NULL;
    return 0;
}

static const char *scalar_problem(const char *text, size_t length)
{
    static const char *const curly_quotes[] = {"\u2018", "\u2019", "\u201c", "\u201d", "\u201e"};

    if (strlen(text) != length)
        return "a value holds a NUL character";
    if (strstr(text, TEXTFILE_UNDECODABLE))
        return "this text is not Unicode; save the file as UTF-8";
    for (size_t i = 0; i < ARRAY_SIZE(curly_quotes); i++)
        if (strncmp(text, curly_quotes[i], strlen(curly_quotes[i])) == 0)
            return "a typographic quote; use a plain \" or '";
    return NULL;
}

static int on_scalar(struct builder *builder, const yaml_event_t *event)
{
    struct owned_node *owned = node_new(builder, event->start_mark, event->data.scalar.anchor);
    const char *text = (const char *)event->data.scalar.value;
    size_t length = event->data.scalar.length;
    const char *problem = scalar_problem(text, length);

    if (problem)
        return config_fail(&owned->node, builder->error, "%s", problem);
    if (length > CONFIG_MAX_TEXT)
        return config_fail(&owned->node, builder->error,
                           "a value is longer than the limit of %d bytes", CONFIG_MAX_TEXT);
    for (; length && isspace((unsigned char)*text); length--)
        text++;
    while (length && isspace((unsigned char)text[length - 1]))
        length--;

    bool plain = event->data.scalar.plain_implicit;
    bool empty = plain && (!length || strcmp(text, "~") == 0 || strcasecmp(text, "null") == 0);
    owned->node.kind = empty ? CONFIG_EMPTY : CONFIG_SCALAR;
    owned->node.text = owned->text = xasprintf("%.*s", empty ? 0 : (int)length, text);
    owned->is_merge_key = plain && strcmp(text, "<<") == 0;
    owned->weight = 1 + length / TEXT_BYTES_PER_NODE;
    if (tag_check(builder, &owned->node, event->data.scalar.tag) < 0 ||
        weight_add(builder, &owned->node, owned->weight) < 0)
        return -EINVAL;
    return node_attach(builder, owned);
}

/* An alias is a node of its own, so that an error points at the use. It borrows the contents. */
static int on_alias(struct builder *builder, const yaml_event_t *event)
{
    struct owned_node wanted = {.anchor = (char *)event->data.alias.anchor};
    struct owned_node **entry = tfind(&wanted, &builder->anchors, anchor_compare);
    struct owned_node *owned = node_new(builder, event->start_mark, NULL);

    if (!entry)
        return config_fail(&owned->node, builder->error,
                           "no anchor \"&%.64s\" ends before this alias; quote a pattern that "
                           "begins with \"*\"",
                           wanted.anchor);

    const struct owned_node *target = *entry;
    if (weight_add(builder, &owned->node, target->weight) < 0 ||
        depth_check(builder, &owned->node, target->height) < 0)
        return -EINVAL;
    owned->height = target->height;
    owned->is_alias = true;
    owned->node.kind = target->node.kind;
    owned->node.text = target->node.text;
    owned->node.count = target->node.count;
    owned->node.items = target->node.items;
    owned->node.keys = target->node.keys;
    return node_attach(builder, owned);
}

static int on_start(struct builder *builder, const yaml_event_t *event)
{
    bool is_map = event->type == YAML_MAPPING_START_EVENT;
    struct owned_node *owned =
        node_new(builder, event->start_mark,
                 is_map ? event->data.mapping_start.anchor : event->data.sequence_start.anchor);
    const yaml_char_t *tag =
        is_map ? event->data.mapping_start.tag : event->data.sequence_start.tag;

    owned->node.kind = is_map ? CONFIG_MAP : CONFIG_LIST;
    owned->height = 1;
    if (tag_check(builder, &owned->node, tag) < 0 || depth_check(builder, &owned->node, 1) < 0)
        return -EINVAL;
    builder->frames[builder->depth++] =
        (struct frame){.parent = owned, .weight_before = builder->weight};
    return weight_add(builder, &owned->node, 1);
}

static int on_end(struct builder *builder)
{
    assert(builder->depth > 0);

    struct frame *frame = &builder->frames[--builder->depth];
    int result = frame_merge(frame, builder->error);

    tdestroy(frame->keys, keep);
    frame->parent->weight = builder->weight - frame->weight_before;
    return result < 0 ? result : node_attach(builder, frame->parent);
}

static int on_event(struct builder *builder, const yaml_event_t *event)
{
    switch (event->type) {
    case YAML_SCALAR_EVENT:
        return on_scalar(builder, event);
    case YAML_ALIAS_EVENT:
        return on_alias(builder, event);
    case YAML_SEQUENCE_START_EVENT:
    case YAML_MAPPING_START_EVENT:
        return on_start(builder, event);
    case YAML_SEQUENCE_END_EVENT:
    case YAML_MAPPING_END_EVENT:
        return on_end(builder);
    default:
        return 0;
    }
}

/* libyaml counts characters in its marks, and bytes in the offset of a reader's error. */
static const char *text_walk(const char *text, size_t characters, size_t bytes, yaml_mark_t *mark)
{
    const char *next = text;

    for (; *next && mark->index < characters && (size_t)(next - text) < bytes; mark->index++) {
        mark->line += *next == '\n';
        mark->column = *next == '\n' ? 0 : mark->column + 1;
        do
            next++;
        while ((*next & 0xc0) == 0x80);
    }
    return next;
}

static int syntax_fail(struct builder *builder, const yaml_parser_t *parser)
{
    bool by_offset = parser->error == YAML_READER_ERROR;
    yaml_mark_t mark = {0};
    const char *at = text_walk(builder->text, by_offset ? SIZE_MAX : parser->problem_mark.index,
                               by_offset ? parser->problem_offset : SIZE_MAX, &mark);
    struct config_node place = place_of(builder, mark);
    const char *problem = parser->problem ? parser->problem : "out of memory";

    if (*at == '\t')
        return config_fail(&place, builder->error, "a tab; YAML is indented with spaces");
    if (strncmp(at, "```", 3) == 0)
        return config_fail(&place, builder->error, "a Markdown fence; remove this line");
    if (at > builder->text && at[-1] == '*')
        return config_fail(&place, builder->error, "quote a pattern that begins with \"*\"");
    if (parser->context)
        return config_fail(&place, builder->error, "not valid YAML: %s (%s from line %zu)", problem,
                           parser->context, parser->context_mark.line + 1);
    return config_fail(&place, builder->error, "not valid YAML: %s", problem);
}

static int builder_run(struct builder *builder)
{
    yaml_parser_t parser;
    int result = 0;

    if (!yaml_parser_initialize(&parser))
        return error_set(builder->error, ENOMEM, "%s: out of memory", builder->config->file);
    yaml_parser_set_input_string(&parser, (const unsigned char *)builder->text,
                                 strlen(builder->text));
    for (bool ended = false; !ended && result == 0;) {
        yaml_event_t event;

        if (!yaml_parser_parse(&parser, &event)) {
            result = syntax_fail(builder, &parser);
            break;
        }
        ended = event.type == YAML_STREAM_END_EVENT;
        result = on_event(builder, &event);
        yaml_event_delete(&event);
    }
    yaml_parser_delete(&parser);
    return result;
}

/* Frees `text`. */
static int config_build(const char *name, char *text, struct config **out, struct error *error)
{
    struct config *config = xcalloc(1, sizeof(*config));
    struct builder builder = {.config = config, .text = text, .error = error};

    config->file = xstrdup(name);
    config->root = &node_new(&builder, (yaml_mark_t){0}, NULL)->node;

    int result = builder_run(&builder);
    for (size_t i = 0; i < builder.depth; i++)
        tdestroy(builder.frames[i].keys, keep);
    tdestroy(builder.anchors, keep);
    free(text);
    if (result < 0) {
        config_free(config);
        return result;
    }
    *out = config;
    return 0;
}

int config_load(const char *path, struct config **out, struct error *error)
{
    char *text;
    int result = textfile_read(path, CONFIG_MAX_BYTES, &text, error);

    return result < 0 ? result : config_build(path, text, out, error);
}

int config_parse(const char *name, const void *bytes, size_t size, struct config **out,
                 struct error *error)
{
    char *text;

    if (size > CONFIG_MAX_BYTES)
        return error_set(error, EDQUOT, "%s: larger than the limit of %s", name,
                         size_text(CONFIG_MAX_BYTES).text);

    int result = textfile_decode(name, bytes, size, &text, error);
    return result < 0 ? result : config_build(name, text, out, error);
}

void config_free(struct config *config)
{
    if (!config)
        return;
    while (config->newest) {
        struct owned_node *owned = config->newest;

        config->newest = owned->older;
        if (!owned->is_alias) {
            free(owned->node.items);
            free(owned->node.keys);
        }
        free(owned->text);
        free(owned->anchor);
        free(owned);
    }
    free(config->file);
    free(config);
}

const struct config_node *config_root(const struct config *config)
{
    return config->root;
}
