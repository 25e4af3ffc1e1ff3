/* Stands where Onload or XLIO would. It says which calls it saw, and kills a program that goes round libc. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <link.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

static const long socket_calls[] = {
    SYS_socket,   SYS_connect, SYS_bind,    SYS_getsockopt, SYS_setsockopt, SYS_getsockname, SYS_getpeername,
    SYS_recvfrom, SYS_recvmsg, SYS_recvmmsg, SYS_sendto,    SYS_sendmsg,    SYS_sendmmsg,    SYS_shutdown,
    SYS_read,     SYS_write,   SYS_close,   SYS_ioctl,      SYS_fcntl,      SYS_ppoll,       SYS_epoll_ctl,
    SYS_epoll_pwait,
};
enum { CALL_COUNT = sizeof socket_calls / sizeof *socket_calls };

typedef long (*any_call)(long, long, long, long, long, long);

#define INTERPOSE(name)                                             \
    long name(long a, long b, long c, long d, long e, long f) {     \
        static atomic_flag is_reported;                             \
        if (!atomic_flag_test_and_set(&is_reported))                \
            fputs("interposed " #name "\n", stderr);                \
        return ((any_call)dlsym(RTLD_NEXT, #name))(a, b, c, d, e, f); \
    }

INTERPOSE(socket)
INTERPOSE(connect)
INTERPOSE(recv)
INTERPOSE(recvmmsg)
INTERPOSE(send)
INTERPOSE(sendto)
INTERPOSE(epoll_ctl)

/* A call by number is made inside libc, and is hidden from an interposer all the same. */
long syscall(long number, long a, long b, long c, long d, long e, long f) {
    for (int index = 0; index < CALL_COUNT; index++)
        if (number == socket_calls[index])
            abort();
    return ((long (*)(long, ...))dlsym(RTLD_NEXT, "syscall"))(number, a, b, c, d, e, f);
}

static int forbid_calls_from_program(struct dl_phdr_info *program, size_t size, void *unused) {
    (void)size, (void)unused;
    const ElfW(Phdr) *code = program->dlpi_phdr;
    while (code->p_type != PT_LOAD || !(code->p_flags & PF_X))
        code++;
    uint64_t start = program->dlpi_addr + code->p_vaddr, end = start + code->p_memsz;
    uint32_t low_end = end >> 32 == start >> 32 ? (uint32_t)end : UINT32_MAX;
    enum { CALLER = offsetof(struct seccomp_data, instruction_pointer), HEAD = 6 };
    struct sock_filter filter[HEAD + CALL_COUNT + 2] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, CALLER + 4),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, start >> 32, 0, CALL_COUNT + 4),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, CALLER),
        BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, (uint32_t)start, 0, CALL_COUNT + 2),
        BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, low_end, CALL_COUNT + 1, 0),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        [HEAD + CALL_COUNT] = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    for (int index = 0; index < CALL_COUNT; index++)
        filter[HEAD + index] =
            (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, socket_calls[index], CALL_COUNT - index, 0);
    struct sock_fprog rules = {sizeof filter / sizeof *filter, filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &rules))
        abort();
    return 1; /* The program comes first, and the libraries are not wanted. */
}

__attribute__((constructor)) static void start(void) { dl_iterate_phdr(forbid_calls_from_program, NULL); }
