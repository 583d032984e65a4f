#ifndef RISSIM_CHANNEL_H
#define RISSIM_CHANNEL_H

#include "rissim-energy-model.h"
#include "rissim-flow-control.h"
#include "rissim-net-device.h"
#include "rissim-process.h"

#include "ns3/channel.h"
#include "ns3/event-id.h"
#include "ns3/vector.h"

#include <deque>
#include <memory>

/**
 * \defgroup rissim rissim
 * A base station with reconfigurable surfaces, simulated by `rissim serve`.
 */

namespace ns3
{

/**
 * \ingroup rissim
 * One cell. In each slot it offers the station's new packets to rissim, and delivers each whole, in
 * order, when its last bit is through. A packet of which rissim drops any bit is dropped.
 *
 * The uplink is ideal: it has a fixed delay, no loss and no energy. So has ARP, in both directions.
 */
class RissimChannel : public Channel
{
  public:
    /// Of the downlink. The first is always the sum of the others.
    struct Bytes
    {
        uint64_t offered{0};   //!< Given to the station
        uint64_t delivered{0}; //!< Passed up at a user
        uint64_t queued{0};    //!< Waiting, or on the air
        uint64_t dropped{0};   //!< By rissim, or as their user was away
    };

    /// A surface's number, and its new state: "off", "waking", "on" or "failed".
    typedef void (*SurfaceTracedCallback)(uint32_t surface, const std::string& state);
    /// The station's new state: "awake", "waking", or the name of a sleep state.
    typedef void (*StationTracedCallback)(const std::string& state);

    /// \return The object TypeId.
    static TypeId GetTypeId();

    /// Starts rissim, with its first slot now. Attributes count up to here.
    void Start();
    /// Plays no more slots. \return rissim's summary, as a JSON object.
    std::string Finish();

    /// \return The length of a slot.
    Time GetSlot() const;
    /// \return The downlink's bytes so far.
    Bytes GetBytes() const;
    /// \return The models of the station, of all users' circuits, and then of each surface.
    const std::vector<Ptr<RissimEnergyModel>>& GetEnergyModels() const;

    /// For RissimNetDevice. \param device The station if it is the first, and else a user.
    void Add(Ptr<RissimNetDevice> device);
    /// For RissimNetDevice. \param device One that needs a NetDeviceQueueInterface.
    void AddQueueInterface(Ptr<RissimNetDevice> device);
    /// For RissimNetDevice. \return Whether the frame was taken.
    bool Send(Ptr<RissimNetDevice> sender, const RissimFrame& frame);

    std::size_t GetNDevices() const override;
    Ptr<NetDevice> GetDevice(std::size_t i) const override;

  private:
    /// A packet whose bits are in rissim's queue.
    struct Waiting
    {
        RissimFrame frame; //!< Its packet is null once dropped, though bits of it may remain
        double bits;       //!< Those that rissim still holds
        uint32_t bytes;    //!< Those that flow control has counted
    };

    /// A user's device, and our copy of its queue.
    struct User
    {
        Ptr<RissimNetDevice> device; //!< The user's
        std::deque<Waiting> queue;   //!< Oldest first
        double newBits{0};           //!< Not yet offered
        uint32_t visit{0};           //!< How often it has left: each visit is a new user to rissim
    };

    void DoDispose() override;
    /// \return The command line of `rissim serve`, from the attributes.
    std::vector<std::string> GetCommand() const;
    /// Takes a frame from the uplink, to pass up or to send down to other users.
    void ArriveAtStation(const RissimFrame& frame);
    /// Queues a frame for each user that it is meant for.
    void SendDown(const RissimFrame& frame);
    /// Plays a slot, and schedules the next.
    void PlaySlot();
    /// \return The request for a slot with these users.
    std::string Request(const std::vector<std::size_t>& present);
    /// Does to a user's packets what this row of the report did to its bits.
    void Follow(std::size_t user, const RissimMessage& report, std::size_t row);
    /// Sets the energy models' powers, and traces states that have changed.
    void Account(const RissimMessage& report);
    /// Passes a frame up at a user, unless that visit is over.
    void Deliver(std::size_t user, uint32_t visit, RissimFrame frame);
    /// Drops a frame, unless it has been.
    void Drop(RissimFrame& frame);
    /// Empties the queue of a user who has left.
    void OnLinkChange(std::size_t user);

    std::string m_program;    //!< Attribute
    std::string m_scenario;   //!< Attribute
    std::string m_controller; //!< Attribute
    int64_t m_seed;           //!< Attribute
    std::string m_settings;   //!< Attribute
    std::string m_out;        //!< Attribute
    Time m_uplinkDelay;       //!< Attribute

    bool m_useDefaultQueueDisc;      //!< Attribute
    RissimFlowControl m_flowControl; //!< Of the station's device
    bool m_hasWarnedOfEnergy{false}; //!< That a source has run out

    std::unique_ptr<RissimProcess> m_process;           //!< Null before Start and after Finish
    std::string m_summary;                              //!< From Finish
    Time m_slot;                                        //!< The length of one
    Vector m_site;                                      //!< The station's place in the scenario
    EventId m_nextSlot;                                 //!< Its event
    Ptr<RissimNetDevice> m_station;                     //!< The station's device
    std::vector<User> m_users;                          //!< Present or not
    Bytes m_bytes;                                      //!< So far
    std::vector<Ptr<RissimEnergyModel>> m_energyModels; //!< As GetEnergyModels gives them
    std::string m_stationState{"awake"};                //!< In the last slot
    std::vector<std::string> m_surfaceStates;           //!< In the last slot

    TracedCallback<const std::string&> m_stationTrace;           //!< On a change of state
    TracedCallback<uint32_t, const std::string&> m_surfaceTrace; //!< On a change of state
    TracedCallback<Ptr<const Packet>> m_dropTrace;               //!< On a downlink drop
};

} // namespace ns3

#endif /* RISSIM_CHANNEL_H */
