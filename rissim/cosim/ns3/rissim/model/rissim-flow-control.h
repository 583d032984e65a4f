#ifndef RISSIM_FLOW_CONTROL_H
#define RISSIM_FLOW_CONTROL_H

#include "ns3/net-device-queue-interface.h"

namespace ns3
{

/**
 * \ingroup rissim
 * Keeps the backlog in the station's queue disc, where CoDel and the like can act on it.
 *
 * The station's device has a transmission queue for each user, so that a user with a poor channel
 * need not hold up the others. Queue 0 is for ARP and group addresses, and never stops. Byte queue
 * limits (BQL) stop a user's queue once rissim holds enough bytes to keep that user's link busy.
 */
class RissimFlowControl
{
  public:
    /// \param station The device to give transmission queues, for the users its channel has now.
    void Install(Ptr<NetDevice> station);
    /**
     * Notes that rissim has been given a packet of this size for this user.
     * \return The bytes to report as completed later: none, if there is no flow control.
     */
    uint32_t NotifyQueued(std::size_t user, uint32_t bytes);
    /// Notes that rissim has sent or dropped these bytes. The queue disc may send more at once.
    void NotifyCompleted(std::size_t user, uint32_t bytes);

  private:
    /// \return The transmission queue of a user. Those beyond the number of queues share them.
    std::size_t GetQueueIndex(std::size_t user) const;
    /// \return The transmission queue for a packet.
    std::size_t SelectQueue(Ptr<QueueItem> item) const;
    /// Puts byte limits on the users' queues, if there is a queue disc to hold the backlog.
    void SetLimits();

    NetDeviceQueueInterface* m_queues{nullptr}; //!< Owned by the station's device
    NetDevice* m_station{nullptr};              //!< Owned by its node
    bool m_hasStarted{false};                   //!< Whether a packet has been queued
};

} // namespace ns3

#endif /* RISSIM_FLOW_CONTROL_H */
