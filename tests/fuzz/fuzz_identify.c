/*
 * Identify data. The input patches one zeroed page, each step being an offset of two bytes, a count
 * and that many bytes. The page is then read as every kind of Identify data.
 */
#include "fuzz.h"

#include "reachd/nvme/bytes.h"
#include "reachd/nvme/identify.h"
#include "transport/tcp/setup.h"

#define require_terminated(text) require(memchr((text), 0, sizeof(text)))

static void check_controller(const uint8_t *page)
{
    struct controller_info info;
    char wwid[WWID_SIZE];

    identify_parse_controller(page, &info);
    identify_parse_nvm_controller(page, &info);
    require_terminated(info.nqn);
    require_terminated(info.model);
    require_terminated(info.serial);
    require_terminated(info.firmware);
    require(info.nqn[0] && info.max_transfer >= 4096);
    controller_info_invent_nqn(&info);
    wwid_invent(wwid, &info, 1);
    require(strcmp(strrchr(wwid, '-'), "-00000001") == 0);
}

static void check_fabrics_controller(const uint8_t *page)
{
    struct tcp_controller controller;
    struct error error;

    if (tcp_controller_parse(&controller, (const void *)page, load_le64(page), &(struct tcp_url){0},
                             5, &error) < 0)
        return;
    require(controller.io_depth >= 1 && controller.io_depth <= TCP_MAX_DEPTH);
    require(controller.aer_count >= 1 && controller.aer_count <= TCP_MAX_AERS);
    require(controller.keep_alive_expiry > 9.9);
}

static void check_namespace(const uint8_t *page)
{
    struct namespace_info info = {0};
    char wwids[3][WWID_SIZE];

    identify_parse_descriptors(page, &info);
    if (identify_parse_namespace(page, &info) < 0)
        return;
    if (info.format.protection_type)
        identify_parse_nvm_namespace(page, &info);

    uint32_t block_size = info.format.block_size;

    require(!info.blocks == !block_size);
    require(!block_size || (block_size >= 512 && !(block_size & (block_size - 1))));
    require(!block_size || info.blocks <= (uint64_t)INT64_MAX / block_size);
    require(info.format.guard <= GUARD_64);
    require(namespace_ids_spell(&info.ids, wwids) <= 3);
}

static void check_list(const uint8_t *page)
{
    uint32_t nsids[IDENTIFY_LIST_ENTRIES];
    int count = identify_parse_list(page, 0, nsids);

    for (int i = 0; i < count; i++)
        require(nsids[i] > (i ? nsids[i - 1] : 0) && nsids[i] != UINT32_MAX);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    uint8_t *page = xcalloc(1, IDENTIFY_SIZE);

    while (input.size) {
        uint8_t step[3];

        take_bytes(&input, step, sizeof(step));

        size_t offset = (size_t)(step[0] | step[1] << 8) % IDENTIFY_SIZE;

        take_bytes(&input, page + offset, MIN(step[2], IDENTIFY_SIZE - offset));
    }
    check_controller(page);
    check_fabrics_controller(page);
    check_namespace(page);
    check_list(page);
    free(page);
    return 0;
}
