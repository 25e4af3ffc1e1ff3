/* Makes every interface one that stamps packets 5 ms before the kernel does, by a clock that keeps TAI.
   Once the file $NIC_CLOCK_STEPPED exists, its stamps are a second out. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/net_tstamp.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { TAI_SECONDS = 37, LEAD_NS = 5000000, NS_PER_SECOND = 1000000000 };

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

/* As ptp4l leaves it. */
static struct hwtstamp_config config = {.tx_type = HWTSTAMP_TX_ON, .rx_filter = HWTSTAMP_FILTER_PTP_V2_EVENT};

int ioctl(int fd, unsigned long request, struct ifreq *argument) {
    if (request == SIOCGHWTSTAMP) {
        memcpy(argument->ifr_data, &config, sizeof config);
    } else if (request == SIOCSHWTSTAMP) {
        memcpy(&config, argument->ifr_data, sizeof config);
        if (config.tx_type != HWTSTAMP_TX_ON)
            abort();
    } else if (request == SIOCETHTOOL && *(unsigned *)argument->ifr_data == ETHTOOL_GET_TS_INFO) {
        *(struct ethtool_ts_info *)argument->ifr_data =
            (struct ethtool_ts_info){
                .so_timestamping = SOF_TIMESTAMPING_RX_HARDWARE, .phc_index = 3, .rx_filters = 1 << HWTSTAMP_FILTER_ALL};
    } else {
        return REAL(ioctl)(fd, request, argument);
    }
    return 0;
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    return REAL(open64)(strcmp(path, "/dev/ptp3") ? path : "/dev/null", flags, mode);
}

int clock_gettime(clockid_t clock, struct timespec *now) {
    static __typeof__(&clock_gettime) real;
    real = real ? real : REAL(clock_gettime);
    int status = real(clock < 0 ? CLOCK_REALTIME : clock, now);
    now->tv_sec += clock < 0 ? TAI_SECONDS : 0;
    return status;
}

static void add_stamp(int fd, struct msghdr *header, size_t room) {
    int flags = 0, wanted = SOF_TIMESTAMPING_RX_HARDWARE | SOF_TIMESTAMPING_RAW_HARDWARE;
    getsockopt(fd, SOL_SOCKET, SO_TIMESTAMPING, &flags, &(socklen_t){sizeof flags});
    struct cmsghdr *first = CMSG_FIRSTHDR(header);
    struct timespec times[3] = {0};
    if ((flags & wanted) != wanted || config.rx_filter != HWTSTAMP_FILTER_ALL || !first ||
        first->cmsg_type != SCM_TIMESTAMPNS || header->msg_controllen + CMSG_SPACE(sizeof times) > room)
        return;
    memcpy(&times[2], CMSG_DATA(first), sizeof *times);
    long long seconds = times[2].tv_sec + TAI_SECONDS - (access(getenv("NIC_CLOCK_STEPPED"), F_OK) == 0);
    long long stamp_ns = seconds * NS_PER_SECOND + times[2].tv_nsec - LEAD_NS;
    times[2] = (struct timespec){stamp_ns / NS_PER_SECOND, stamp_ns % NS_PER_SECOND};
    struct cmsghdr *added = (struct cmsghdr *)((char *)header->msg_control + header->msg_controllen);
    *added = (struct cmsghdr){.cmsg_len = CMSG_LEN(sizeof times), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_TIMESTAMPING};
    memcpy(CMSG_DATA(added), times, sizeof times);
    header->msg_controllen += CMSG_SPACE(sizeof times);
}

ssize_t recvmsg(int fd, struct msghdr *header, int flags) {
    size_t room = header->msg_controllen;
    ssize_t count = REAL(recvmsg)(fd, header, flags);
    if (count > 0)
        add_stamp(fd, header, room);
    return count;
}

int recvmmsg(int fd, struct mmsghdr *headers, unsigned limit, int flags, struct timespec *timeout) {
    size_t room = headers->msg_hdr.msg_controllen;
    int count = REAL(recvmmsg)(fd, headers, limit, flags, timeout);
    for (int index = 0; index < count; index++)
        add_stamp(fd, &headers[index].msg_hdr, room);
    return count;
}
