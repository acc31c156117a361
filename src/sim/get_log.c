/* Get Log Page. */
#include "commands.h"
#include "discovery.h"

#include <stdlib.h>
#include <string.h>

#define RETAIN_EVENT BIT(15) /* in dword 10 */
#define WITHOUT_MEMBERS BIT(8)
#define OFFSET_IS_INDEX BIT(23) /* in dword 14 */

#define SUPPORTED 1 /* in the Supported Log Pages and the Effects log */
#define TAKES_INDEX 2
#define CHANGES_BLOCKS 2

static uint8_t log_support(const struct port *port, uint8_t id)
{
    if (port->subsystem->discovers)
        return id == LOG_ID_DISCOVERY || id == LOG_ID_SUPPORTED;
    if (id == LOG_ID_GROUPS || id == LOG_ID_ASSOCIATIONS)
        return port->subsystem->reachability ? SUPPORTED | (port->index_offsets ? TAKES_INDEX : 0)
                                             : 0;
    return id <= LOG_ID_EFFECTS || (id == LOG_ID_ANA && port->subsystem->reports_ana);
}

static void render_supported(const struct port *port, struct page *page)
{
    for (int id = 0; id <= UINT8_MAX; id++)
        *page_extend(page, 4) = log_support(port, (uint8_t)id);
}

static void render_effects(const struct subsystem *subsystem, uint32_t set, struct page *page)
{
    static const uint8_t opcodes[] = {OPCODE_GET_LOG,      OPCODE_IDENTIFY,     OPCODE_ABORT,
                                      OPCODE_SET_FEATURES, OPCODE_GET_FEATURES, OPCODE_ASYNC_EVENT,
                                      OPCODE_KEEP_ALIVE};
    uint8_t(*admin)[4] = (uint8_t(*)[4])page_extend(page, 4 * KIB);
    uint8_t(*io)[4] = admin + 256;

    for (size_t i = 0; i < ARRAY_SIZE(opcodes); i++)
        *admin[opcodes[i]] = SUPPORTED;
    *admin[OPCODE_GET_LBA_STATUS] = subsystem->lba_status;
    if (set != SET_NVM)
        return;
    *io[OPCODE_READ] = *io[OPCODE_COMPARE] = *io[OPCODE_FLUSH] = SUPPORTED;
    *io[OPCODE_WRITE] = SUPPORTED | CHANGES_BLOCKS;
    *io[OPCODE_WRITE_ZEROES] = subsystem->write_zeroes ? SUPPORTED | CHANGES_BLOCKS : 0;
    *io[OPCODE_COPY] = subsystem->copy_formats ? SUPPORTED | CHANGES_BLOCKS : 0;
}

static void render_health(struct page *page)
{
    uint8_t *log = page_extend(page, 512);

    field_put(log + 1, 2, 293); /* kelvin */
    log[3] = 100;               /* available spare */
}

static void render_changed(const struct controller_state *state, struct page *page)
{
    uint8_t *list = page_extend(page, 4 * MAX_CHANGED_NAMESPACES);

    if (state->changed_overflow)
        field_put(list, 4, ALL_NAMESPACES);
    for (size_t i = 0; !state->changed_overflow && i < state->changed_count; i++)
        field_put(list + 4 * i, 4, state->changed[i]);
}

/* Returns whether the group has a namespace here, and so a descriptor. */
static bool render_ana_group(const struct controller *controller, uint32_t group, bool with_members,
                             struct page *page)
{
    const struct subsystem *subsystem = controller->port->subsystem;
    int state = controller->port->ana[group - 1];
    size_t start = page->size;
    uint32_t count = 0;

    page_extend(page, DESCRIPTOR_SIZE);
    for (size_t i = 0; i < subsystem->namespace_count; i++) {
        const struct namespace *ns = subsystem->namespaces[i];

        if (ns->settings.ana_group != group || !controller_sees(controller, ns))
            continue;
        count++;
        if (with_members)
            field_put(page_extend(page, 4), 4, ns->settings.nsid);
    }
    field_put(page->bytes + start, 4, group);
    field_put(page->bytes + start + 4, 4, with_members ? count : 0);
    page->bytes[start + 16] = state == ANA_CHANGE ? 0x0f : (uint8_t)(state + 1);
    if (!count)
        page->size = start;
    return count;
}

static void render_ana(const struct controller *controller, bool with_members, struct page *page)
{
    uint32_t count = 0;

    page_extend(page, LOG_HEADER_SIZE);
    for (uint32_t group = 1; group <= ANA_GROUPS; group++)
        count += render_ana_group(controller, group, with_members, page);
    field_put(page->bytes, 8, controller->state.ana_change_count);
    field_put(page->bytes + 8, 2, count);
}

static void render(const struct request *request, enum log_id id, struct page *page)
{
    const struct controller *controller = request_controller(request);
    const struct controller_state *state = &controller->state;
    bool with_members = !(request->dword[10] & WITHOUT_MEMBERS);

    switch (id) {
    case LOG_ID_SUPPORTED:
        render_supported(controller->port, page);
        break;
    case LOG_ID_ERRORS:
        page_extend(page, 64);
        break;
    case LOG_ID_HEALTH:
        render_health(page);
        break;
    case LOG_ID_FIRMWARE:
        *page_extend(page, 512) = 1; /* the active slot */
        break;
    case LOG_ID_CHANGED_NAMESPACES:
        render_changed(state, page);
        break;
    case LOG_ID_EFFECTS:
        render_effects(controller->port->subsystem, request->dword[14] >> 24, page);
        break;
    case LOG_ID_ANA:
        render_ana(controller, with_members, page);
        break;
    case LOG_ID_DISCOVERY:
        discovery_render(controller->port->subsystem, page);
        break;
    case LOG_ID_GROUPS:
    case LOG_ID_ASSOCIATIONS:
        reach_log_render(id == LOG_ID_GROUPS ? &state->groups : &state->associations, id,
                         with_members, (enum log_defect)controller->port->behaviour.log_defect,
                         page);
        break;
    }
}

int run_get_log(struct request *request)
{
    const uint32_t *dword = request->dword;
    uint8_t id = (uint8_t)dword[10];
    uint8_t support = log_support(request_port(request), id);
    uint64_t size = 4 * (((uint64_t)(dword[11] & 0xffff) << 16 | dword[10] >> 16) + 1);
    uint64_t offset = (uint64_t)dword[13] << 32 | dword[12];
    bool is_index = dword[14] & OFFSET_IS_INDEX;
    struct page page = {0};
    int status;

    if (!support)
        return INVALID_LOG_PAGE;
    if ((request->nsid && request->nsid != ALL_NAMESPACES) ||
        (is_index ? !(support & TAKES_INDEX) : offset % 4 != 0))
        return INVALID_FIELD;
    render(request, (enum log_id)id, &page);
    if (is_index)
        offset = reach_log_offset(&page, offset);
    status = offset > page.size ? INVALID_FIELD : request_reply(request, size);
    if (status == SUCCESS) {
        if (offset < page.size)
            memcpy(request->data, page.bytes + offset, MIN(size, page.size - offset));
        if (!(dword[10] & RETAIN_EVENT))
            controller_clear_notice(request_controller(request), id);
    }
    free(page.bytes);
    return status;
}
