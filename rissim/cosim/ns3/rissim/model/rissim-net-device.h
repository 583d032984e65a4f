#ifndef RISSIM_NET_DEVICE_H
#define RISSIM_NET_DEVICE_H

#include "ns3/mac48-address.h"
#include "ns3/net-device.h"
#include "ns3/packet.h"
#include "ns3/traced-callback.h"

namespace ns3
{

class QueueDisc;
class RissimChannel;

/// \ingroup rissim
/// A packet with its addresses. They take no airtime, and a capture shows them as Ethernet's.
struct RissimFrame
{
    static constexpr uint16_t ARP = 0x0806; //!< Its EtherType

    Ptr<const Packet> packet; //!< The payload
    Mac48Address from;        //!< The sender
    Mac48Address to;          //!< The receiver, or a group
    uint16_t protocol;        //!< The payload's EtherType
};

/**
 * \ingroup rissim
 * The station's device, or a user's. All those of one channel make one subnet.
 */
class RissimNetDevice : public NetDevice
{
  public:
    /// \return The object TypeId.
    static TypeId GetTypeId();

    /// \param channel The cell. The first device to attach is its station.
    void Attach(Ptr<RissimChannel> channel);

    /// \param present Whether a user is in the cell. One who leaves loses what is queued for it.
    void SetPresent(bool present);

    /// \param frame What the channel has carried here.
    void Receive(const RissimFrame& frame);

    void SetIfIndex(const uint32_t index) override;
    uint32_t GetIfIndex() const override;
    Ptr<Channel> GetChannel() const override;
    void SetAddress(Address address) override;
    Address GetAddress() const override;
    bool SetMtu(const uint16_t mtu) override;
    uint16_t GetMtu() const override;
    bool IsLinkUp() const override;
    void AddLinkChangeCallback(Callback<void> callback) override;
    bool IsBroadcast() const override;
    Address GetBroadcast() const override;
    bool IsMulticast() const override;
    Address GetMulticast(Ipv4Address multicastGroup) const override;
    Address GetMulticast(Ipv6Address addr) const override;
    bool IsBridge() const override;
    bool IsPointToPoint() const override;
    bool Send(Ptr<Packet> packet, const Address& dest, uint16_t protocolNumber) override;
    bool SendFrom(Ptr<Packet> packet,
                  const Address& source,
                  const Address& dest,
                  uint16_t protocolNumber) override;
    Ptr<Node> GetNode() const override;
    void SetNode(Ptr<Node> node) override;
    bool NeedsArp() const override;
    void SetReceiveCallback(ReceiveCallback cb) override;
    void SetPromiscReceiveCallback(PromiscReceiveCallback cb) override;
    bool SupportsSendFrom() const override;

  private:
    void DoInitialize() override;
    void DoDispose() override;
    /**
     * Gives the device a NetDeviceQueueInterface if it has a queue disc. With one from the start,
     * assigning an address would install a default queue disc that the program did not ask for.
     * \return The root queue disc, or null.
     */
    Ptr<QueueDisc> PrepareForQueueDisc();
    /// \param frame What to show to a packet capture.
    void Sniff(const RissimFrame& frame);

    Ptr<RissimChannel> m_channel;                     //!< The cell
    Ptr<Node> m_node;                                 //!< The owner
    Mac48Address m_address;                           //!< Its address
    uint32_t m_ifIndex{0};                            //!< Its index on the node
    uint16_t m_mtu{1500};                             //!< Its largest packet
    bool m_present{true};                             //!< Whether it is in the cell
    ReceiveCallback m_receive;                        //!< To the node
    PromiscReceiveCallback m_promiscReceive;          //!< To the node's sniffers
    TracedCallback<> m_linkChanged;                   //!< On joining and leaving
    TracedCallback<Ptr<const Packet>> m_macTxTrace;   //!< Given to the device
    TracedCallback<Ptr<const Packet>> m_macRxTrace;   //!< Passed up by it
    TracedCallback<Ptr<const Packet>> m_snifferTrace; //!< Either, with an Ethernet header
};

} // namespace ns3

#endif /* RISSIM_NET_DEVICE_H */
