/* A namespace's registrations and its reservation. Hosts are told apart by their host IDs. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_REGISTRANTS 128

struct reservations {
    uint32_t generation;
    uint8_t type; /* 0 while nobody holds one */
    bool persists;
    size_t count;
    struct registration {
        uint8_t host_id[16];
        uint64_t key;
        bool holds;
    } * hosts; /* room for MAX_REGISTRANTS, or NULL */
};

struct request;

/* RESERVATION_CONFLICT if the request's host may not write, or else read. */
int reservations_check(const struct reservations *state, const struct request *request,
                       bool to_write);
void reservations_cut_power(struct reservations *state);

int run_reservation(struct request *request);
