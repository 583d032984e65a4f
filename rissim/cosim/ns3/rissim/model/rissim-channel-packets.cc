// How RissimChannel carries packets: the ideal uplink, and the downlink's queues.

#include "rissim-channel.h"

#include "ns3/node.h"
#include "ns3/simulator.h"

#include <algorithm>
#include <utility>

namespace ns3
{

namespace
{
constexpr double CRUMB_BITS = 1e-3; //!< rissim's bits are a fluid, and carry rounding errors
} // namespace

void
RissimChannel::Add(Ptr<RissimNetDevice> device)
{
    if (!m_station)
    {
        m_station = device;
        return;
    }
    void (*notify)(RissimChannel*, std::size_t) = [](RissimChannel* cell, std::size_t user) {
        cell->OnLinkChange(user);
    };
    device->AddLinkChangeCallback(MakeBoundCallback(notify, this, m_users.size()));
    m_users.push_back({device, {}});
    if (m_useDefaultQueueDisc)
    {
        AddQueueInterface(device);
    }
}

void
RissimChannel::AddQueueInterface(Ptr<RissimNetDevice> device)
{
    if (device->GetObject<NetDeviceQueueInterface>())
    {
        return;
    }
    if (device == m_station)
    {
        m_flowControl.Install(device);
    }
    else // the ideal uplink never stops this queue, but FqCoDel cannot start without one
    {
        device->AggregateObject(CreateObject<NetDeviceQueueInterface>());
    }
}

bool
RissimChannel::Send(Ptr<RissimNetDevice> sender, const RissimFrame& frame)
{
    if (sender == m_station)
    {
        SendDown(frame);
        return true;
    }
    if (!sender->IsLinkUp() && frame.protocol != RissimFrame::ARP)
    {
        return false;
    }
    Simulator::ScheduleWithContext(m_station->GetNode()->GetId(),
                                   m_uplinkDelay,
                                   &RissimChannel::ArriveAtStation,
                                   this,
                                   frame);
    return true;
}

void
RissimChannel::ArriveAtStation(const RissimFrame& frame)
{
    bool isOurs = Address(frame.to) == m_station->GetAddress();
    if (isOurs || frame.to.IsGroup())
    {
        m_station->Receive(frame);
    }
    if (!isOurs)
    {
        SendDown(frame);
    }
}

void
RissimChannel::SendDown(const RissimFrame& frame)
{
    for (std::size_t number = 0; number < m_users.size(); ++number)
    {
        User& user = m_users[number];
        auto address = Mac48Address::ConvertFrom(user.device->GetAddress());
        if (address == frame.from || !(address == frame.to || frame.to.IsGroup()))
        {
            continue;
        }
        // ARP reaches even a user who is away: one failure would bar its address for minutes.
        if (frame.protocol == RissimFrame::ARP)
        {
            Simulator::ScheduleWithContext(user.device->GetNode()->GetId(),
                                           m_uplinkDelay,
                                           &RissimNetDevice::Receive,
                                           user.device,
                                           frame);
            continue;
        }
        Waiting waiting{frame, 8.0 * frame.packet->GetSize(), 0};
        m_bytes.offered += frame.packet->GetSize();
        m_bytes.queued += frame.packet->GetSize();
        if (user.device->IsLinkUp())
        {
            waiting.bytes = m_flowControl.NotifyQueued(number, frame.packet->GetSize());
            user.queue.push_back(waiting);
            user.newBits += waiting.bits;
        }
        else
        {
            Drop(waiting.frame);
        }
    }
}

void
RissimChannel::Follow(std::size_t number, const RissimMessage& report, std::size_t row)
{
    User& user = m_users[number];
    auto& queue = user.queue;
    std::vector<RissimFrame> lost; // dropped last, as whoever hears of a drop may send again
    uint32_t completedBytes = 0;   // of the packets that leave the queue

    // A full buffer refuses the newest bits, and the deadline takes the oldest.
    double refusedBits = report.GetNumber("refused_bits", row);
    double overdueBits = report.GetNumber("dropped_bits", row) - refusedBits;
    for (bool newest : {true, false})
    {
        for (double bits = newest ? refusedBits : overdueBits; bits > CRUMB_BITS && !queue.empty();)
        {
            Waiting& waiting = newest ? queue.back() : queue.front();
            double taken = std::min(bits, waiting.bits);
            bits -= taken;
            lost.push_back(waiting.frame);
            waiting.frame.packet = nullptr;
            if ((waiting.bits -= taken) <= CRUMB_BITS)
            {
                completedBytes += waiting.bytes;
                newest ? queue.pop_back() : queue.pop_front();
            }
        }
    }

    double sentBits = report.GetNumber("rate_bps", row) * m_slot.GetSeconds();
    double capacityBits = report.GetNumber("capacity_bps", row) * m_slot.GetSeconds();
    double throughBits = 0;
    while (sentBits > 0 && !queue.empty() && throughBits + queue[0].bits <= sentBits + CRUMB_BITS)
    {
        throughBits += queue[0].bits;
        if (queue[0].frame.packet)
        {
            // Within the slot, so that a run which stops at the slot's end has delivered it.
            Time after = std::min(m_slot * std::min(throughBits / capacityBits, 1.0),
                                  m_slot - TimeStep(1));
            Simulator::ScheduleWithContext(user.device->GetNode()->GetId(),
                                           after,
                                           &RissimChannel::Deliver,
                                           this,
                                           number,
                                           user.visit,
                                           queue[0].frame);
        }
        completedBytes += queue[0].bytes;
        queue.pop_front();
    }
    if (!queue.empty())
    {
        queue[0].bits -= sentBits - throughBits;
    }
    for (auto& frame : lost)
    {
        Simulator::ScheduleNow([this, frame]() mutable { Drop(frame); });
    }
    if (completedBytes) // later, as the queue disc may send at once, and other rows are to come
    {
        Simulator::ScheduleNow([this, number, completedBytes] {
            m_flowControl.NotifyCompleted(number, completedBytes);
        });
    }
}

void
RissimChannel::Deliver(std::size_t user, uint32_t visit, RissimFrame frame)
{
    if (visit != m_users[user].visit)
    {
        Drop(frame);
        return;
    }
    m_bytes.queued -= frame.packet->GetSize();
    m_bytes.delivered += frame.packet->GetSize();
    m_users[user].device->Receive(frame);
}

void
RissimChannel::Drop(RissimFrame& frame)
{
    if (Ptr<const Packet> packet = frame.packet)
    {
        frame.packet = nullptr;
        m_bytes.queued -= packet->GetSize();
        m_bytes.dropped += packet->GetSize();
        m_dropTrace(packet);
    }
}

void
RissimChannel::OnLinkChange(std::size_t number)
{
    if (User& user = m_users[number]; !user.device->IsLinkUp())
    {
        ++user.visit;
        user.newBits = 0;
        uint32_t droppedBytes = 0;
        for (auto& waiting : std::exchange(user.queue, {}))
        {
            droppedBytes += waiting.bytes;
            Drop(waiting.frame);
        }
        m_flowControl.NotifyCompleted(number, droppedBytes);
    }
}

} // namespace ns3
