#include "rissim-net-device.h"

#include "rissim-channel.h"

#include "ns3/boolean.h"
#include "ns3/ethernet-header.h"
#include "ns3/node.h"
#include "ns3/queue-disc.h"
#include "ns3/traffic-control-layer.h"
#include "ns3/uinteger.h"

namespace ns3
{

NS_OBJECT_ENSURE_REGISTERED(RissimNetDevice);

TypeId
RissimNetDevice::GetTypeId()
{
    static TypeId tid =
        TypeId("ns3::RissimNetDevice")
            .SetParent<NetDevice>()
            .SetGroupName("Rissim")
            .AddConstructor<RissimNetDevice>()
            .AddAttribute("Mtu",
                          "The largest packet, in bytes.",
                          UintegerValue(1500),
                          MakeUintegerAccessor(&RissimNetDevice::m_mtu),
                          MakeUintegerChecker<uint16_t>())
            .AddAttribute(
                "Present",
                "Whether a user is in the cell.",
                BooleanValue(true),
                MakeBooleanAccessor(&RissimNetDevice::SetPresent, &RissimNetDevice::IsLinkUp),
                MakeBooleanChecker())
            .AddTraceSource("MacTx",
                            "A packet was given to the device.",
                            MakeTraceSourceAccessor(&RissimNetDevice::m_macTxTrace),
                            "ns3::Packet::TracedCallback")
            .AddTraceSource("MacRx",
                            "A packet was passed up by the device.",
                            MakeTraceSourceAccessor(&RissimNetDevice::m_macRxTrace),
                            "ns3::Packet::TracedCallback")
            .AddTraceSource("Sniffer",
                            "Either of those, with an Ethernet header.",
                            MakeTraceSourceAccessor(&RissimNetDevice::m_snifferTrace),
                            "ns3::Packet::TracedCallback");
    return tid;
}

void
RissimNetDevice::Attach(Ptr<RissimChannel> channel)
{
    m_channel = channel;
    channel->Add(this);
}

void
RissimNetDevice::SetPresent(bool present)
{
    if (present != m_present)
    {
        m_present = present;
        m_linkChanged();
    }
}

bool
RissimNetDevice::Send(Ptr<Packet> packet, const Address& dest, uint16_t protocolNumber)
{
    return SendFrom(packet, m_address, dest, protocolNumber);
}

bool
RissimNetDevice::SendFrom(Ptr<Packet> packet,
                          const Address& source,
                          const Address& dest,
                          uint16_t protocolNumber)
{
    RissimFrame frame{packet,
                      Mac48Address::ConvertFrom(source),
                      Mac48Address::ConvertFrom(dest),
                      protocolNumber};
    m_macTxTrace(packet);
    Sniff(frame);
    return m_channel->Send(this, frame);
}

void
RissimNetDevice::Receive(const RissimFrame& frame)
{
    m_macRxTrace(frame.packet);
    Sniff(frame);
    if (!m_promiscReceive.IsNull())
    {
        auto type = frame.to.IsBroadcast() ? PACKET_BROADCAST
                    : frame.to.IsGroup()   ? PACKET_MULTICAST
                                           : PACKET_HOST;
        m_promiscReceive(this, frame.packet, frame.protocol, frame.from, frame.to, type);
    }
    m_receive(this, frame.packet, frame.protocol, frame.from);
}

void
RissimNetDevice::Sniff(const RissimFrame& frame)
{
    if (!m_snifferTrace.IsEmpty())
    {
        EthernetHeader header(false);
        header.SetSource(frame.from);
        header.SetDestination(frame.to);
        header.SetLengthType(frame.protocol);
        Ptr<Packet> framed = frame.packet->Copy();
        framed->AddHeader(header);
        m_snifferTrace(framed);
    }
}

Ptr<QueueDisc>
RissimNetDevice::PrepareForQueueDisc()
{
    auto layer = m_node && m_channel ? m_node->GetObject<TrafficControlLayer>() : nullptr;
    Ptr<QueueDisc> root = layer ? layer->GetRootQueueDiscOnDevice(this) : nullptr;
    if (root)
    {
        m_channel->AddQueueInterface(this);
    }
    return root;
}

void
RissimNetDevice::DoInitialize()
{
    // The layer may have started before this device, and not have seen its queues.
    if (Ptr<QueueDisc> root = PrepareForQueueDisc())
    {
        m_node->GetObject<TrafficControlLayer>()->ScanDevices();
        root->Initialize();
    }
    NetDevice::DoInitialize();
}

void
RissimNetDevice::DoDispose()
{
    m_channel = nullptr;
    m_node = nullptr;
    m_receive.Nullify();
    m_promiscReceive.Nullify();
    NetDevice::DoDispose();
}

void
RissimNetDevice::SetIfIndex(const uint32_t index)
{
    m_ifIndex = index;
}

uint32_t
RissimNetDevice::GetIfIndex() const
{
    return m_ifIndex;
}

Ptr<Channel>
RissimNetDevice::GetChannel() const
{
    return m_channel;
}

void
RissimNetDevice::SetAddress(Address address)
{
    m_address = Mac48Address::ConvertFrom(address);
}

Address
RissimNetDevice::GetAddress() const
{
    return m_address;
}

bool
RissimNetDevice::SetMtu(const uint16_t mtu)
{
    m_mtu = mtu;
    return true;
}

uint16_t
RissimNetDevice::GetMtu() const
{
    return m_mtu;
}

bool
RissimNetDevice::IsLinkUp() const
{
    return m_present;
}

void
RissimNetDevice::AddLinkChangeCallback(Callback<void> callback)
{
    m_linkChanged.ConnectWithoutContext(callback);
    // IP calls this as it takes up the device. DoInitialize can be too late for FqCoDel.
    PrepareForQueueDisc();
}

bool
RissimNetDevice::IsBroadcast() const
{
    return true;
}

Address
RissimNetDevice::GetBroadcast() const
{
    return Mac48Address::GetBroadcast();
}

bool
RissimNetDevice::IsMulticast() const
{
    return true;
}

Address
RissimNetDevice::GetMulticast(Ipv4Address multicastGroup) const
{
    return Mac48Address::GetMulticast(multicastGroup);
}

Address
RissimNetDevice::GetMulticast(Ipv6Address addr) const
{
    return Mac48Address::GetMulticast(addr);
}

bool
RissimNetDevice::IsBridge() const
{
    return false;
}

bool
RissimNetDevice::IsPointToPoint() const
{
    return false;
}

Ptr<Node>
RissimNetDevice::GetNode() const
{
    return m_node;
}

void
RissimNetDevice::SetNode(Ptr<Node> node)
{
    m_node = node;
}

bool
RissimNetDevice::NeedsArp() const
{
    return true;
}

void
RissimNetDevice::SetReceiveCallback(ReceiveCallback cb)
{
    m_receive = cb;
}

void
RissimNetDevice::SetPromiscReceiveCallback(PromiscReceiveCallback cb)
{
    m_promiscReceive = cb;
}

bool
RissimNetDevice::SupportsSendFrom() const
{
    return false;
}

} // namespace ns3
